apiVersion: 1
providers:
  - name: enforcer
    type: file
    options:
      path: /etc/grafana/dashboards
