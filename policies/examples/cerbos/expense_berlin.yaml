apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: expense
  version: default
  scope: berlin
  rules:
    - name: on-site
      actions: [approve]
      effect: EFFECT_DENY
      roles: ["*"]
      condition:
        match:
          none:
            of:
              - expr: P.attr.ip.inIPAddrRange("10.20.0.0/16")
