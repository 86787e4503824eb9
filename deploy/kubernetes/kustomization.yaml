# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
  - servicemonitor.yaml # needs the Prometheus Operator
  - serve.yaml # needs OMMHP_TOKEN in the Secret "ommhp"
  - serve-monitor.yaml # needs the Prometheus Operator
configMapGenerator: # a changed config restarts the workers
  - name: ommhp
    files: [config.yaml]
images:
  - name: ommhp
    newName: registry.example.com/ommhp # where you pushed deploy/Dockerfile's image
    newTag: 2.0.0
