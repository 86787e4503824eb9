apiVersion: 1
providers:
  - name: ommhp
    type: file
    options:
      path: /etc/grafana/dashboards
