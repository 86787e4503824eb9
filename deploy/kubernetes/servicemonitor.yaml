apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: ommhp
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ommhp}
  endpoints:
    - {port: metrics, path: /metrics, interval: 15s}
