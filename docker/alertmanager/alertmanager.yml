route:
  receiver: operators
  # One message for each of daswatch's alarms, and one for each other alert on a stream.
  group_by: [alertname, stream, alarm]
  group_wait: 5s
  repeat_interval: 24h

receivers:
  # As it stands, alerts show on Alertmanager's own page and go nowhere else. Add a way to reach you:
  #   webhook_configs: [{url: "https://control-room.example/alerts"}]
  #   email_configs: [{to: ops@example.com, from: wells@example.com, smarthost: "mail.example:587"}]
  - name: operators
