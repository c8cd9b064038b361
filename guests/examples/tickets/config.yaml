apiVersion: dapr.io/v1alpha1
kind: Configuration
metadata:
  name: tickets
spec:
  gatekeeper:
    jwt:
      jwks: keys/public.json
      issuer: signin
      audience: tickets
      tenantClaim: org
