# MariaDB and bstproxy in one pod, for Kubernetes 1.29 or later.
# Untested: it has never been applied to a cluster. See docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: bank-db
data:
  bstproxy.yaml: |
    listen: 0.0.0.0:4406
    # The probes come to the pod's address.
    admin_listen: 0.0.0.0:4407
    backend: bstproxy@tcp(127.0.0.1:3306)/
    data_dir: /var/lib/bstproxy/ledger
    drain_timeout: 10s
    log_format: json
    bst:
      tables: ["bank.*"]
  # The image has made the account by now, with all privileges on bank.
  grants.sql: |
    GRANT SELECT, TRIGGER, SHOW VIEW, PROCESS, CONNECTION ADMIN, SLAVE MONITOR, RELOAD ON *.* TO bstproxy;
    GRANT INSERT, UPDATE, DELETE, CREATE, DROP ON `\_bst`.* TO bstproxy;
---
apiVersion: v1
kind: Service
metadata:
  name: bank-db
spec:
  clusterIP: None
  selector: {app: bank-db}
  ports:
    - {name: mysql, port: 4406}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bank-db
spec:
  serviceName: bank-db
  # A second replica would be another database.
  replicas: 1
  selector:
    matchLabels: {app: bank-db}
  template:
    metadata:
      labels: {app: bank-db}
    spec:
      automountServiceAccountToken: false
      # For drain_timeout, and then for the server's shutdown.
      terminationGracePeriodSeconds: 90
      securityContext:
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
      # Listed here, the server starts before the proxy and stops after it.
      initContainers:
        - name: mariadb
          restartPolicy: Always
          image: mariadb:10.11
          # No other pod can bypass the proxy.
          args: [--bind-address=127.0.0.1]
          env:
            - {name: MARIADB_DATABASE, value: bank}
            - {name: MARIADB_USER, value: bstproxy}
            - name: MARIADB_PASSWORD
              valueFrom: {secretKeyRef: {name: bank-db, key: proxy-password}}
            - name: MARIADB_ROOT_PASSWORD
              valueFrom: {secretKeyRef: {name: bank-db, key: root-password}}
          startupProbe:
            exec: {command: [healthcheck.sh, --connect, --innodb_initialized]}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          volumeMounts:
            - {name: data, mountPath: /var/lib/mysql, subPath: mysql}
            - {name: config, mountPath: /docker-entrypoint-initdb.d/grants.sql, subPath: grants.sql}
      containers:
        - name: bstproxy
          # Build it from the Dockerfile, and name your own copy here.
          image: bstproxy:local
          env:
            - name: BSTPROXY_BACKEND_PASSWORD
              valueFrom: {secretKeyRef: {name: bank-db, key: proxy-password}}
          ports:
            - {name: mysql, containerPort: 4406}
            - {name: admin, containerPort: 4407}
          # It answers during recovery and while the server is away, when a restart would not help.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: ledger, mountPath: /var/lib/bstproxy}
            - {name: config, mountPath: /etc/bstproxy, readOnly: true}
      volumes:
        - name: config
          configMap: {name: bank-db}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
    - metadata: {name: ledger}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 1Gi}}
