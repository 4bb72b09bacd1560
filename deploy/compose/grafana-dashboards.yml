apiVersion: 1
providers:
  - name: Rolandic
    type: file
    options:
      path: /etc/rolandic/dashboards
