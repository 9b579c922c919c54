# Goes in /etc/grafana/provisioning/dashboards/, and rejuv.json in the folder named below.
apiVersion: 1
providers:
  - name: rejuv
    type: file
    options:
      path: /var/lib/grafana/dashboards/rejuv
