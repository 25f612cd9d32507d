apiVersion: 1
providers:
  - name: diskwatt
    type: file
    options:
      path: /usr/share/diskwatt/grafana
