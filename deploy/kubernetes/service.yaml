apiVersion: v1
kind: Service
metadata:
  name: ommhp
  labels: {app.kubernetes.io/name: ommhp}
spec:
  clusterIP: None
  publishNotReadyAddresses: true # a restoring worker has metrics too
  selector: {app.kubernetes.io/name: ommhp}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
