# One agent with its volume. Set `image` to where you have pushed it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: fieldtap
data:
  fieldtap.toml: |
    [agent]
    name = "edge-1"

    [storage]
    max_size = "10GiB"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fieldtap
spec:
  # A data folder belongs to one agent. For more machines, make more sets.
  replicas: 1
  serviceName: fieldtap
  selector:
    matchLabels: {app.kubernetes.io/name: fieldtap}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fieldtap}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fieldtap
          image: fieldtap
          imagePullPolicy: IfNotPresent
          ports:
            - {name: http, containerPort: 8080}
          # Tokens and passwords, as FIELDTAP_SECTION__KEY.
          envFrom:
            - secretRef: {name: fieldtap, optional: true}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/fieldtap, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 512Mi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 8
          # Not /readyz: the UI and the history are needed most while no device is online.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 8
      volumes:
        - name: config
          configMap: {name: fieldtap}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 12Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: fieldtap
spec:
  selector: {app.kubernetes.io/name: fieldtap}
  ports:
    - {name: http, port: 8080, targetPort: http}
