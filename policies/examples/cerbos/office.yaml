apiVersion: api.cerbos.dev/v1
derivedRoles:
  name: office
  definitions:
    - name: claimant
      parentRoles: [employee]
      condition:
        match:
          expr: R.attr.claimant == P.id
