# promtool test rules tests/service/ops/alert_cases.yml
# Instances a and b are API processes of one service. Each alert must come once.
rule_files: [../../../docker/prometheus/alerts.yml]
evaluation_interval: 15s

tests:
  - name: a stripe that lasts
    interval: 1m
    input_series:
      - series: 'daswatch_open_events{job="daswatch", instance="a", stream="w", source="detector", kind="stripe"}'
        values: 0 0 1x20
      - series: 'daswatch_open_events{job="daswatch", instance="b", stream="w", source="detector", kind="stripe"}'
        values: 0 0 1x20
      - series: 'daswatch_last_event_timestamp_seconds{job="daswatch", instance="a", stream="w", source="detector", kind="stripe"}'
        values: _ _ 110x20
      - series: 'daswatch_last_event_timestamp_seconds{job="daswatch", instance="b", stream="w", source="detector", kind="stripe"}'
        values: _ _ 110x20
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchStripe, exp_alerts: [] }
      - eval_time: 2m
        alertname: DaswatchStripe
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: Stream w has a stripe, or had one in the last 5 minutes.
      - eval_time: 20m
        alertname: DaswatchStripe
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: Stream w has a stripe, or had one in the last 5 minutes.
      - { eval_time: 2m, alertname: DaswatchDisturbance, exp_alerts: [] }

  - name: a disturbance that comes and goes between two scrapes
    interval: 1m
    input_series:
      - series: 'daswatch_open_events{job="daswatch", instance="a", stream="w", source="detector", kind="disturbance"}'
        values: 0x10
      - series: 'daswatch_open_events{job="daswatch", instance="b", stream="w", source="detector", kind="disturbance"}'
        values: 0x10
      - series: 'daswatch_last_event_timestamp_seconds{job="daswatch", instance="a", stream="w", source="detector", kind="disturbance"}'
        values: _ _ 110x8
      - series: 'daswatch_last_event_timestamp_seconds{job="daswatch", instance="b", stream="w", source="detector", kind="disturbance"}'
        values: _ _ 110x8
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchDisturbance, exp_alerts: [] }
      - eval_time: 2m
        alertname: DaswatchDisturbance
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: Stream w has a disturbance, or had one in the last 5 minutes.
      - { eval_time: 7m, alertname: DaswatchDisturbance, exp_alerts: [] }
      - { eval_time: 2m, alertname: DaswatchStripe, exp_alerts: [] }

  - name: a model's class is not the detector's, whatever its name
    interval: 1m
    input_series:
      - series: 'daswatch_open_events{job="daswatch", instance="a", stream="w", source="model", kind="stripe"}'
        values: 0 1 1
      - series: 'daswatch_open_events{job="daswatch", instance="b", stream="w", source="model", kind="stripe"}'
        values: 0 1 1
    alert_rule_test:
      - { eval_time: 0m, alertname: DaswatchModelEvent, exp_alerts: [] }
      - eval_time: 1m
        alertname: DaswatchModelEvent
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: info, kind: stripe }
            exp_annotations:
              summary: The model of stream w has found stripe.
      - { eval_time: 1m, alertname: DaswatchStripe, exp_alerts: [] }

  - name: dead channels
    interval: 1m
    input_series:
      - series: 'daswatch_dead_channels{job="daswatch", instance="a", stream="w"}'
        values: 0 3x8 0
      - series: 'daswatch_dead_channels{job="daswatch", instance="b", stream="w"}'
        values: 0 3x8 0
    alert_rule_test:
      - { eval_time: 4m, alertname: DaswatchDeadChannels, exp_alerts: [] }
      - eval_time: 7m
        alertname: DaswatchDeadChannels
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: info }
            exp_annotations:
              summary: Stream w has 3 dead channels.
      - { eval_time: 10m, alertname: DaswatchDeadChannels, exp_alerts: [] }

  - name: a sender stops, and comes back
    interval: 1m
    input_series:
      - series: 'daswatch_last_frame_age_seconds{job="daswatch", instance="a", stream="w"}'
        values: 0+60x4 0
      - series: 'daswatch_last_frame_age_seconds{job="daswatch", instance="b", stream="w"}'
        values: 0+60x4 0
      - series: 'daswatch_backlog_frames{job="daswatch", instance="a", stream="w"}'
        values: 0x5
      - series: 'daswatch_backlog_frames{job="daswatch", instance="b", stream="w"}'
        values: 0x5
    alert_rule_test:
      - { eval_time: 2m, alertname: DaswatchSilentStream, exp_alerts: [] }
      - eval_time: 3m
        alertname: DaswatchSilentStream
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: Stream w has had no frame for 3m 0s.
      - { eval_time: 5m, alertname: DaswatchSilentStream, exp_alerts: [] }
      - { eval_time: 4m, alertname: DaswatchStalled, exp_alerts: [] }

  - name: frames pile up unread, which is not the sender's silence
    interval: 15s
    input_series:
      - series: 'daswatch_last_frame_age_seconds{job="daswatch", instance="a", stream="w"}'
        values: 0+15x40
      - series: 'daswatch_last_frame_age_seconds{job="daswatch", instance="b", stream="w"}'
        values: 0+15x40
      - series: 'daswatch_backlog_frames{job="daswatch", instance="a", stream="w"}'
        values: 7x40
      - series: 'daswatch_backlog_frames{job="daswatch", instance="b", stream="w"}'
        values: 7x40
      - series: 'daswatch_frame_latency_seconds_count{job="daswatch", instance="a", stream="w"}'
        values: 50x40
      - series: 'daswatch_frame_latency_seconds_count{job="daswatch", instance="b", stream="w"}'
        values: 50x40
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchStalled, exp_alerts: [] }
      - eval_time: 4m
        alertname: DaswatchStalled
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: Stream w has 7 frames waiting, and none is being processed.
      - { eval_time: 4m, alertname: DaswatchSilentStream, exp_alerts: [] }

  - name: results come later and later
    interval: 15s
    input_series:
      - series: 'daswatch_frame_latency_seconds_count{job="daswatch", instance="a", stream="w"}'
        values: 0+100x80
      - series: 'daswatch_frame_latency_seconds_count{job="daswatch", instance="b", stream="w"}'
        values: 0+100x80
      - series: 'daswatch_frame_latency_seconds_sum{job="daswatch", instance="a", stream="w"}'
        values: 0+5x20 2100+2000x59
      - series: 'daswatch_frame_latency_seconds_sum{job="daswatch", instance="b", stream="w"}'
        values: 0+5x20 2100+2000x59
      - series: 'daswatch_backlog_frames{job="daswatch", instance="a", stream="w"}'
        values: 3x80
      - series: 'daswatch_backlog_frames{job="daswatch", instance="b", stream="w"}'
        values: 3x80
    alert_rule_test:
      - { eval_time: 5m, alertname: DaswatchFallingBehind, exp_alerts: [] }
      - { eval_time: 7m, alertname: DaswatchFallingBehind, exp_alerts: [] }
      - eval_time: 12m
        alertname: DaswatchFallingBehind
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: Frames of stream w wait 20s for their results.
      - { eval_time: 12m, alertname: DaswatchStalled, exp_alerts: [] }

  - name: one refusal passes, and a run of them does not
    interval: 15s
    input_series:
      - series: 'daswatch_frames_refused_total{job="daswatch", instance="a", stream="w"}'
        values: 0 1x23 2+5x20
      - series: 'daswatch_frames_refused_total{job="daswatch", instance="b", stream="w"}'
        values: 0 1x23 2+5x20
    alert_rule_test:
      - { eval_time: 3m, alertname: DaswatchFramesRefused, exp_alerts: [] }
      - eval_time: 10m
        alertname: DaswatchFramesRefused
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: The backlog of stream w is full, so its frames are refused.

  - name: an old loss is not news, and a new one is for 10 minutes
    interval: 1m
    input_series:
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="a", stream="w"}'
        values: 900x4 1400x20
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="b", stream="w"}'
        values: 900x4 1400x20
      - series: 'daswatch_stream_start_time_seconds{job="daswatch", instance="a", stream="w"}'
        values: -9000x25
      - series: 'daswatch_stream_start_time_seconds{job="daswatch", instance="b", stream="w"}'
        values: -9000x25
    alert_rule_test:
      - { eval_time: 4m, alertname: DaswatchDataLoss, exp_alerts: [] }
      - eval_time: 5m
        alertname: DaswatchDataLoss
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: Stream w has lost 500 samples in 10 minutes.
      - { eval_time: 16m, alertname: DaswatchDataLoss, exp_alerts: [] }

  - name: a loss before a new stream's first scrape
    interval: 1m
    input_series:
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="a", stream="w"}'
        values: _ _ 40x15
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="b", stream="w"}'
        values: _ _ 40x15
      - series: 'daswatch_stream_start_time_seconds{job="daswatch", instance="a", stream="w"}'
        values: _ _ 100x15
      - series: 'daswatch_stream_start_time_seconds{job="daswatch", instance="b", stream="w"}'
        values: _ _ 100x15
    alert_rule_test:
      - eval_time: 2m
        alertname: DaswatchDataLoss
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: Stream w has lost 40 samples in 10 minutes.
      - { eval_time: 13m, alertname: DaswatchDataLoss, exp_alerts: [] }

  - name: a loss while one API process gives way to another
    interval: 1m
    input_series:
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="a", stream="w"}'
        values: 900x3 stale
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="b", stream="w"}'
        values: _x6 970x5
    alert_rule_test:
      - { eval_time: 3m, alertname: DaswatchDataLoss, exp_alerts: [] }
      - eval_time: 7m
        alertname: DaswatchDataLoss
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: Stream w has lost 70 samples in 10 minutes.

  - name: API processes that come and go lose nothing
    interval: 1m
    input_series:
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="a", stream="w"}'
        values: 900x3 stale
      - series: 'daswatch_samples_lost_total{job="daswatch", instance="b", stream="w"}'
        values: _x2 900x8
      - series: 'daswatch_dead_letters_total{job="daswatch", instance="a", stream="w"}'
        values: 5x3 stale
      - series: 'daswatch_dead_letters_total{job="daswatch", instance="b", stream="w"}'
        values: _x2 5x8
    alert_rule_test:
      - { eval_time: 3m, alertname: DaswatchDataLoss, exp_alerts: [] }
      - { eval_time: 8m, alertname: DaswatchDataLoss, exp_alerts: [] }
      - { eval_time: 8m, alertname: DaswatchMalformedFrames, exp_alerts: [] }

  - name: malformed frames
    interval: 1m
    input_series:
      - series: 'daswatch_dead_letters_total{job="daswatch", instance="a", stream="w"}'
        values: 0 0 0 2x15
      - series: 'daswatch_dead_letters_total{job="daswatch", instance="b", stream="w"}'
        values: 0 0 0 2x15
    alert_rule_test:
      - { eval_time: 2m, alertname: DaswatchMalformedFrames, exp_alerts: [] }
      - eval_time: 3m
        alertname: DaswatchMalformedFrames
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: "Stream w has malformed frames: its dead letters give the reason."
      - { eval_time: 14m, alertname: DaswatchMalformedFrames, exp_alerts: [] }

  - name: a stream in error
    interval: 1m
    input_series:
      - series: 'daswatch_stream_error{job="daswatch", instance="a", stream="w"}'
        values: 0 1x3 0
      - series: 'daswatch_stream_error{job="daswatch", instance="b", stream="w"}'
        values: 0 1x3 0
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchStreamError, exp_alerts: [] }
      - eval_time: 3m
        alertname: DaswatchStreamError
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: "Stream w or its model cannot run: its state gives the reason."
      - { eval_time: 5m, alertname: DaswatchStreamError, exp_alerts: [] }

  - name: a worker restarts, and later all stop
    interval: 15s
    input_series:
      - series: 'daswatch_workers{job="daswatch", instance="a"}'
        values: 2 0 0 1x8 0x20
      - series: 'daswatch_workers{job="daswatch", instance="b"}'
        values: 2 0 0 1x8 0x20
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchNoWorker, exp_alerts: [] }
      - eval_time: 5m
        alertname: DaswatchNoWorker
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: No worker is alive, so no frame is processed.

  - name: one API process loses the broker
    interval: 1m
    input_series:
      - series: 'daswatch_broker_up{job="daswatch", instance="a"}'
        values: 1x5
      - series: 'daswatch_broker_up{job="daswatch", instance="b"}'
        values: 1 1 0x3
    alert_rule_test:
      - { eval_time: 2m, alertname: DaswatchBrokerDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: DaswatchBrokerDown
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: An API process cannot reach the broker, so it refuses frames.
      - { eval_time: 4m, alertname: DaswatchNoWorker, exp_alerts: [] }

  - name: the broker fills past what dropping samples can free
    interval: 1m
    input_series:
      - series: 'daswatch_broker_memory_ratio{job="daswatch", instance="a"}'
        values: 0.8x5 0.95x5
      - series: 'daswatch_broker_memory_ratio{job="daswatch", instance="b"}'
        values: 0.8x5 0.95x5
    alert_rule_test:
      - { eval_time: 5m, alertname: DaswatchBrokerMemory, exp_alerts: [] }
      - eval_time: 9m
        alertname: DaswatchBrokerMemory
        exp_alerts:
          - exp_labels: { job: daswatch, severity: warning }
            exp_annotations:
              summary: The broker uses 95% of its memory limit.

  - name: one API process is down, and then both are
    interval: 1m
    input_series:
      - series: 'up{job="daswatch", instance="a"}'
        values: 0x10
      - series: 'up{job="daswatch", instance="b"}'
        values: 1x4 0x5
    alert_rule_test:
      - { eval_time: 4m, alertname: DaswatchApiDown, exp_alerts: [] }
      - eval_time: 7m
        alertname: DaswatchApiDown
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: No API process can be scraped, so the other alerts are blind.

  - name: malformed frames before a new stream's first scrape
    interval: 1m
    input_series:
      - series: 'daswatch_dead_letters_total{job="daswatch", instance="a", stream="w"}'
        values: _ _ 2x15
      - series: 'daswatch_stream_start_time_seconds{job="daswatch", instance="a", stream="w"}'
        values: _ _ 100x15
    alert_rule_test:
      - eval_time: 2m
        alertname: DaswatchMalformedFrames
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: "Stream w has malformed frames: its dead letters give the reason."
      - { eval_time: 13m, alertname: DaswatchMalformedFrames, exp_alerts: [] }

  - name: the alert of a stream in error gives the reason
    interval: 1m
    input_series:
      - series: 'daswatch_stream_error{job="daswatch", instance="a", stream="w \"7\""}'
        values: 1x5
      - series: 'daswatch_stream_error_info{job="daswatch", instance="a", stream="w \"7\"", reason="no memory"}'
        values: 1x5
    alert_rule_test:
      - eval_time: 3m
        alertname: DaswatchStreamError
        exp_alerts:
          - exp_labels: { job: daswatch, stream: 'w "7"', severity: critical }
            exp_annotations:
              summary: 'Stream w "7" or its model cannot run: no memory.'

  - name: a level shift
    interval: 1m
    input_series:
      - series: 'daswatch_open_events{job="daswatch", instance="a", stream="w", source="detector", kind="level_shift"}'
        values: 0 1x5
    alert_rule_test:
      - { eval_time: 0m, alertname: DaswatchLevelShift, exp_alerts: [] }
      - eval_time: 1m
        alertname: DaswatchLevelShift
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: warning }
            exp_annotations:
              summary: Stream w has a level shift, or had one in the last 5 minutes.

  - name: the broker's disk fills, and it stops taking writes
    interval: 1m
    input_series:
      - series: 'daswatch_broker_disk_free_bytes{job="daswatch", instance="a"}'
        values: 5e9 5e9 1048576x5
      - series: 'daswatch_broker_writable{job="daswatch", instance="a"}'
        values: 1 1 0x5
    alert_rule_test:
      - { eval_time: 1m, alertname: DaswatchBrokerDisk, exp_alerts: [] }
      - { eval_time: 2m, alertname: DaswatchBrokerRefusesWrites, exp_alerts: [] }
      - eval_time: 2m
        alertname: DaswatchBrokerDisk
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: The embedded broker's disk has 1MiB free. When it is full, frames are refused.
      - eval_time: 4m
        alertname: DaswatchBrokerRefusesWrites
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: The broker answers but takes no frames. It is full, a replica, or short of replicas.

  - name: history falls behind, and then loses clips
    interval: 1m
    input_series:
      - series: 'daswatch_history_lag_seconds{job="daswatch", instance="a", stream="w"}'
        values: 100+60x20
      - series: 'daswatch_history_lost_total{job="daswatch", instance="a", stream="w", what="clips"}'
        values: 4x14 6x5
    alert_rule_test:
      - { eval_time: 8m, alertname: DaswatchHistoryFailing, exp_alerts: [] }
      - { eval_time: 14m, alertname: DaswatchHistoryLost, exp_alerts: [] }
      - eval_time: 11m
        alertname: DaswatchHistoryFailing
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, severity: critical }
            exp_annotations:
              summary: "The history of stream w is not being written: its state gives the reason."
      - eval_time: 15m
        alertname: DaswatchHistoryLost
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, what: clips, severity: warning }
            exp_annotations:
              summary: History could not keep some clips of stream w.

  - name: an alarm grows, outlasts an outage of the database, and clears
    interval: 1m
    input_series:
      - series: 'daswatch_alarm_info{job="daswatch", instance="a", stream="w", rule="leak", zone="z", priority="medium", alarm="a1", place="zone z, 10 to 20 m", link="https://w.example"}'
        values: _ 1 stale
      - series: 'daswatch_alarm_info{job="daswatch", instance="a", stream="w", rule="leak", zone="z", priority="medium", alarm="a1", place="zone z, 10 to 30 m", link="https://w.example"}'
        values: _ _ 1 stale
      - series: 'daswatch_database_up{job="daswatch", instance="a"}'
        values: 1 1 1 0x9 1
    alert_rule_test:
      - { eval_time: 0m, alertname: DaswatchAlarm, exp_alerts: [] }
      - { eval_time: 3m, alertname: DaswatchDatabaseDown, exp_alerts: [] }
      - eval_time: 2m
        alertname: DaswatchAlarm
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, rule: leak, zone: z, priority: medium, alarm: a1, severity: warning }
            exp_annotations:
              summary: "Rule leak has an alarm on w: zone z, 10 to 30 m."
              link: https://w.example
      - eval_time: 12m
        alertname: DaswatchAlarm
        exp_alerts:
          - exp_labels: { job: daswatch, stream: w, rule: leak, zone: z, priority: medium, alarm: a1, severity: warning }
            exp_annotations: { summary: Rule leak has an alarm on w., link: "" }
      - eval_time: 12m
        alertname: DaswatchDatabaseDown
        exp_alerts:
          - exp_labels: { job: daswatch, severity: critical }
            exp_annotations:
              summary: The database cannot be reached, so new alarms wait.
      - { eval_time: 13m, alertname: DaswatchAlarm, exp_alerts: [] }

  - name: a destination takes no messages
    interval: 1m
    input_series:
      - series: 'daswatch_notification_delay_seconds{job="daswatch", instance="a", destination="ops"}'
        values: 0+60x6
    alert_rule_test:
      - { eval_time: 5m, alertname: DaswatchNotificationsFailing, exp_alerts: [] }
      - eval_time: 6m
        alertname: DaswatchNotificationsFailing
        exp_alerts:
          - exp_labels: { job: daswatch, destination: ops, severity: critical }
            exp_annotations:
              summary: Messages to ops have waited for 6m 0s.
