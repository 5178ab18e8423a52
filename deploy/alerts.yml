# Prometheus alert rules. docs/operations.md says what each means and what to do.
# Every replica reports the same figures from the database, so the rules take their maximum.
groups:
  - name: tenure
    rules:
      - alert: TenureDown
        expr: absent(tenure_database_up) or max(tenure_database_up) == 0 or max(tenure_workers) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No replica is up and committing to its database, so nothing is being revoked."}
      - alert: TenureRevocationUnconfirmed
        expr: max(tenure_oldest_unconfirmed_revocation_age_seconds) > 300
        labels: {severity: critical}
        annotations: {summary: "Someone has kept revoked access for more than five minutes."}
      - alert: TenureGap
        expr: max(tenure_gaps) > 0
        labels: {severity: critical}
        annotations: {summary: "Events were lost before they were read, so a revocation may be missing."}
      - alert: TenureHold
        expr: max(tenure_holds) > 0
        labels: {severity: critical}
        annotations: {summary: "Removals wait for approval, and until then the access stays: see tenure holds."}
      - alert: TenureRevocationRejected
        expr: max(tenure_rejected_revocations) > 0
        labels: {severity: critical}
        annotations: {summary: "A revocation was rejected or flagged, so access may have stayed: see tenure rejected --open."}
      - alert: TenureCannotReachNats
        expr: max(tenure_stream_readers) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No replica reaches NATS. Drop this rule if nats.enabled is false."}
      - alert: TenureStreamFailing
        expr: min by (connection) (tenure_connection_up{connection=~"nats[.].*"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.connection }} do not flow, and tenure status says why."}
      - alert: TenureWitnessRefuses
        expr: min by (connection) (tenure_connection_up{connection=~"cosignature[.].*"}) == 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.connection }} is refused, so the log may have been rewritten or restored."}
      - alert: TenureLagging
        expr: max(min_over_time(tenure_stream_lag[5m])) > 0
        labels: {severity: warning}
        annotations: {summary: "The stream has not been read to its end for five minutes."}
      - alert: TenureConnectionFailing
        expr: min by (connection) (tenure_connection_up{connection!~"(nats|cosignature)[.].*"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.connection }} does not answer, or refuses Tenure."}
      - alert: TenureWorkFailing
        expr: max(tenure_queue_failing) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Work has been failing for half an hour."}
      - alert: TenureEventsRejected
        expr: max(delta(tenure_log_rejected_events[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A publisher is sending events that cannot be obeyed."}
      - alert: TenureDrift
        expr: max by (cleanup) (tenure_job_found{cleanup!="sync_pending_memberships"}) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.cleanup }} found differences in Keycloak or the backend."}
      - alert: TenureSweepIncomplete
        expr: max by (cleanup) (tenure_job_unread) > 0
        for: 2h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.cleanup }} could not read everything."}
