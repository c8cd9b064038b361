apiVersion: dapr.io/v1alpha1
kind: Resiliency
metadata:
  name: examples
spec:
  policies:
    timeouts:
      general: 5s
    retries:
      transient:
        policy: exponential
        maxInterval: 10s
        maxRetries: 3
        matching:
          httpStatusCodes: 429,500-599
    circuitBreakers:
      cautious:
        timeout: 30s
        trip: consecutiveFailures > 8
    modules:
      polite:
        file: retry_after.rego
        params: {maxRetries: 3, longestWait: 30000}
      tenASecond:
        file: rate_limit.rego
        params: {perSecond: 10}
  targets:
    apps:
      payments:
        timeout: general
        retry: transient
        circuitBreaker: cautious
        module: polite
      search:
        module: tenASecond
