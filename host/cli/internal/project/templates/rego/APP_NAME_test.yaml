tests:
  - name: an owner
    principal: {id: u1}
    resource: {kind: Document, attr: {ownerId: u1}}
    allow: [read, update]
    deny: [delete]
  - name: an admin, and a locked document
    principal: {id: a1, roles: [admin]}
    resource: {kind: Document, attr: {ownerId: u1, locked: true}}
    allow: [read, delete]
    deny: [update]
