rules:
  - {match: "session:*", idle: 30m}
