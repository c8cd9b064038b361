apiVersion: dapr.io/v1alpha1
resourcePolicy:
  version: default
  resource: Book
  rules:
    - name: admins do anything
      actions: ["*"]
      effect: EFFECT_ALLOW
      roles: [admin]
    - name: authors keep their own
      actions: [read, update, delete]
      effect: EFFECT_ALLOW
      roles: [user]
      condition:
        match:
          expr: ("authorId" eq request.principal.id)
    - name: anyone reads what is published
      actions: [read]
      effect: EFFECT_ALLOW
      roles: ["*"]
      condition:
        match:
          all:
            of:
              - expr: R.attr.status == "published"
              - expr: R.attr.minimumAge <= P.attr.age
    - name: archives do not change
      actions: [update, delete]
      effect: EFFECT_DENY
      roles: ["*"]
      condition:
        match:
          expr: R.attr.status == "archived"
