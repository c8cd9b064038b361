apiVersion: dapr.io/v1alpha1
resourcePolicy:
  version: default
  resource: Ticket
  rules:
    - name: agents see and close every ticket
      actions: [read, close]
      effect: EFFECT_ALLOW
      roles: [agent]
    - name: everyone has their own
      actions: [open, read, close]
      effect: EFFECT_ALLOW
      roles: ["*"]
      condition:
        match:
          expr: R.attr.owner == P.id
