{{- if not .Values.home.existingClaim }}
{{ include "rolandic.claim" (list . .Values.home "home") }}
{{- end }}
