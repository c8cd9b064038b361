apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: expense
  version: default
  importDerivedRoles: [office]
  constants:
    local:
      limit: 500
  rules:
    - name: own
      actions: [read, "edit:*"]
      effect: EFFECT_ALLOW
      derivedRoles: [claimant]
    - name: small
      actions: [read, approve]
      effect: EFFECT_ALLOW
      roles: [manager]
      condition:
        match:
          expr: R.attr.amount <= C.limit
      output:
        when:
          conditionNotMet: '"Ask finance about amounts over " + string(C.limit)'
