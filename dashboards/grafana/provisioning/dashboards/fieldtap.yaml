apiVersion: 1
providers:
  - name: fieldtap
    folder: fieldtap
    type: file
    options:
      path: /var/lib/grafana/dashboards/fieldtap
