editors:
  fiction: [e1, e2]
  science: [e2]
