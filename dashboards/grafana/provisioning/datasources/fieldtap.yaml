apiVersion: 1
datasources:
  - name: fieldtap
    uid: fieldtap
    type: prometheus
    access: proxy
    url: $FIELDTAP_URL/prometheus
    jsonData:
      # Grafana's default of 15 s would hide fast data. Keep it at or above the slowest connector's interval.
      timeInterval: 1s
      httpMethod: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Bearer $FIELDTAP_TOKEN
