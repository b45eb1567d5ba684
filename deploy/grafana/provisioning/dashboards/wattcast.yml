apiVersion: 1
providers:
  - name: Wattcast
    type: file
    options:
      path: /etc/grafana/dashboards
