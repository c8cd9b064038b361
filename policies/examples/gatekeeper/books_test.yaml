tests:
  - name: an author's draft
    principal: {id: u1, roles: [user]}
    resource: {kind: Book, id: b1, attr: {authorId: u1, status: draft}}
    allow: [read, update, delete]
    deny: [review]
  - name: another author's draft
    principal: {id: u2, roles: [user]}
    resource: {kind: Book, id: b1, attr: {authorId: u1, status: draft}}
    deny: [read, update]
  - name: a published book, for a reader who is old enough
    principal: {id: u2, attr: {age: 18}}
    resource: {kind: Book, attr: {status: published, minimumAge: 18}}
    allow: [read]
  - name: a published book, for a reader whose age is not a number
    principal: {id: u2, attr: {age: unknown}}
    resource: {kind: Book, attr: {status: published, minimumAge: 18}}
    deny: [read]
  - name: deny wins, even over an admin
    principal: {id: a1, roles: [admin]}
    resource: {kind: Book, attr: {status: archived}}
    allow: [read]
    deny: [update, delete]
  - name: an editor in the team
    principal: {id: e1}
    resource: {kind: Book, attr: {team: fiction}}
    allow: [read, review]
    deny: [delete]
  - name: a suspended account
    principal: {id: u1, roles: [user], attr: {suspended: true}}
    resource: {kind: User, id: u1}
    deny: [read]
  - name: one's own account
    principal: {id: u1}
    resource: {kind: User, id: u1}
    allow: [read, update, close]
