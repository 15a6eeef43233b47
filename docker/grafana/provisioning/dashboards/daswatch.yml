apiVersion: 1
providers:
  - name: daswatch
    type: file
    options:
      path: /etc/grafana/dashboards
