# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: nothing fires while all is well, or for a failure of a minute
    interval: 1m
    input_series:
      - {series: 'tenure_database_up{instance="a"}', values: 1x180}
      - {series: 'tenure_database_up{instance="b"}', values: 0x180}
      - {series: tenure_workers, values: 1x180}
      - {series: tenure_stream_readers, values: 1x180}
      - {series: tenure_stream_lag, values: 0 900 0 4 0x176}
      - {series: tenure_gaps, values: 0x180}
      - {series: tenure_holds, values: 0x180}
      - {series: tenure_rejected_revocations, values: 0x180}
      - {series: tenure_queue_failing, values: 0 3 0x178}
      - {series: tenure_log_rejected_events, values: 7x180}
      - {series: tenure_oldest_unconfirmed_revocation_age_seconds, values: 0 59 0x178}
      - {series: 'tenure_connection_up{connection="nats.events"}', values: 1 0 1x178}
      - {series: 'tenure_connection_up{connection="keycloak.default"}', values: 1 0 0 0 1x176}
      - {series: 'tenure_job_found{cleanup="sync_pending_memberships"}', values: 4x180}
      - {series: 'tenure_job_unread{cleanup="cleanup_orphaned_groups"}', values: 1x60 0x119}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[3h])
        eval_time: 3h
        exp_samples: []

  - name: no replica is scraped
    alert_rule_test:
      - {alertname: TenureDown, eval_time: 2m, exp_alerts: &down [{
          exp_labels: {severity: critical},
          exp_annotations: {summary: "No replica is up and committing to its database, so nothing is being revoked."}}]}

  - name: the database is down
    interval: 1m
    input_series: [{series: tenure_database_up, values: 0x5}]
    alert_rule_test: [{alertname: TenureDown, eval_time: 2m, exp_alerts: *down}]

  - name: the database answers, and takes no commit
    interval: 1m
    input_series: [{series: tenure_database_up, values: 1x5}, {series: tenure_workers, values: 0x5}]
    alert_rule_test: [{alertname: TenureDown, eval_time: 2m, exp_alerts: *down}]

  - name: NATS answers, and events or facts do not flow
    interval: 1m
    input_series:
      - {series: tenure_stream_readers, values: 1x10}
      - {series: 'tenure_connection_up{connection="nats.events",instance="a"}', values: 0x10}
      - {series: 'tenure_connection_up{connection="nats.events",instance="b"}', values: 0x10}
      - {series: 'tenure_connection_up{connection="nats.facts",instance="a"}', values: 0x10}
    alert_rule_test:
      - alertname: TenureStreamFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, connection: nats.events}
            exp_annotations: {summary: "nats.events do not flow, and tenure status says why."}
          - exp_labels: {severity: critical, connection: nats.facts}
            exp_annotations: {summary: "nats.facts do not flow, and tenure status says why."}
      - {alertname: TenureConnectionFailing, eval_time: 10m, exp_alerts: []}

  - name: each other rule fires for its own cause
    interval: 1m
    input_series:
      - {series: tenure_database_up, values: 1x130}
      - {series: tenure_stream_readers, values: 0x130}
      - {series: tenure_stream_lag, values: 3x130}
      - {series: tenure_gaps, values: 1x130}
      - {series: tenure_holds, values: 1x130}
      - {series: tenure_rejected_revocations, values: 1x130}
      - {series: tenure_queue_failing, values: 2x130}
      - {series: tenure_log_rejected_events, values: 0+1x130}
      - {series: tenure_oldest_unconfirmed_revocation_age_seconds, values: 0+60x130}
      - {series: 'tenure_connection_up{connection="keycloak.default"}', values: 0x130}
      - {series: 'tenure_connection_up{connection="cosignature.witness.example.org"}', values: 0x130}
      - {series: 'tenure_job_found{cleanup="cleanup_orphaned_groups"}', values: 1x130}
      - {series: 'tenure_job_unread{cleanup="cleanup_orphaned_groups"}', values: 1x130}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 125m
        exp_samples:
          - {labels: '{alertname="TenureRevocationUnconfirmed"}', value: 1}
          - {labels: '{alertname="TenureGap"}', value: 1}
          - {labels: '{alertname="TenureHold"}', value: 1}
          - {labels: '{alertname="TenureRevocationRejected"}', value: 1}
          - {labels: '{alertname="TenureCannotReachNats"}', value: 1}
          - {labels: '{alertname="TenureWitnessRefuses"}', value: 1}
          - {labels: '{alertname="TenureLagging"}', value: 1}
          - {labels: '{alertname="TenureConnectionFailing"}', value: 1}
          - {labels: '{alertname="TenureWorkFailing"}', value: 1}
          - {labels: '{alertname="TenureEventsRejected"}', value: 1}
          - {labels: '{alertname="TenureDrift"}', value: 1}
          - {labels: '{alertname="TenureSweepIncomplete"}', value: 1}
