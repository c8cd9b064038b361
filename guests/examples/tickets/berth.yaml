appID: tickets
expose: [/]
static: public
vars:
  OVERDUE_AFTER: 1m
