apiVersion: v1
kind: Service
metadata:
  {{- include "rolandic.metadata" (list . "console") | nindent 2 }}
  annotations: {{ toJson .Values.console.service.annotations }}
spec:
  type: {{ .Values.console.service.type }}
  {{- if ne .Values.console.service.type "ClusterIP" }}
  # Wrong passwords are counted by the browser's address.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "rolandic.selector" (list . "coordinator") | nindent 4 }}
  ports:
    - {name: console, port: {{ .Values.console.port }}, targetPort: console}
