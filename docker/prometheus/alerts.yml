# Every API process gives the same metrics, read from the broker. So each rule takes the `max` over
# instances, never the `sum`, and raises one alert however many are scraped.
# The rules suit scrape intervals of up to 60 s: a rate needs two scrapes, so its window is 150 s.
groups:
  - name: daswatch-alarms
    rules:
      # One alert for each active alarm. Its place is looked up, and is no label, because it grows.
      # While no API process can read the database, the alerts stay as they were.
      - alert: DaswatchAlarm
        expr: |
          max by (job, stream, rule, zone, priority, alarm) (
            daswatch_alarm_info
            or
            (ALERTS{alertname="DaswatchAlarm"} unless on (job) daswatch_database_up == 1)
          )
        labels:
          severity: >-
            {{ if eq $labels.priority "low" }}info{{ else if eq $labels.priority "medium" -}}
            warning{{ else }}critical{{ end }}
        annotations:
          summary: >-
            Rule {{ $labels.rule }} has an alarm on {{ $labels.stream }}
            {{- with printf "daswatch_alarm_info{alarm=%q}" $labels.alarm | query -}}
            : {{ first . | label "place" }}{{ end }}.
          link: >-
            {{ with printf "daswatch_alarm_info{alarm=%q}" $labels.alarm | query -}}
            {{ first . | label "link" }}{{ end }}

      - alert: DaswatchNotificationsFailing
        expr: max by (job, destination) (daswatch_notification_delay_seconds) > 300
        labels: { severity: critical }
        annotations:
          summary: "Messages to {{ $labels.destination }} have waited for {{ $value | humanizeDuration }}."

      - alert: DaswatchDatabaseDown
        expr: min by (job) (daswatch_database_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The database cannot be reached, so new alarms wait.

  - name: daswatch-fibre
    rules:
      # An event that opens and closes between two scrapes shows only in its time stamp.
      # `^ 0` turns the age into 1.
      - record: daswatch:recent_events
        expr: |
          max by (job, stream, source, kind) (daswatch_open_events) > 0
          or
          (time() - max by (job, stream, source, kind) (daswatch_last_event_timestamp_seconds) < 300) ^ 0

      - alert: DaswatchStripe
        expr: max by (job, stream) (daswatch:recent_events{source="detector", kind="stripe"})
        labels: { severity: warning }
        annotations:
          summary: "Stream {{ $labels.stream }} has a stripe, or had one in the last 5 minutes."

      - alert: DaswatchDisturbance
        expr: max by (job, stream) (daswatch:recent_events{source="detector", kind="disturbance"})
        labels: { severity: warning }
        annotations:
          summary: "Stream {{ $labels.stream }} has a disturbance, or had one in the last 5 minutes."

      - alert: DaswatchLevelShift
        expr: max by (job, stream) (daswatch:recent_events{source!="model", kind="level_shift"})
        labels: { severity: warning }
        annotations:
          summary: "Stream {{ $labels.stream }} has a level shift, or had one in the last 5 minutes."

      - alert: DaswatchModelEvent
        expr: max by (job, stream, kind) (daswatch:recent_events{source="model"})
        labels: { severity: info }
        annotations:
          summary: "The model of stream {{ $labels.stream }} has found {{ $labels.kind }}."

      - alert: DaswatchDeadChannels
        expr: max by (job, stream) (daswatch_dead_channels) > 0
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "Stream {{ $labels.stream }} has {{ $value }} dead channels."

  - name: daswatch-streams
    rules:
      # Frames that a producer adds to Redis itself are seen only by a worker, hence the `unless`.
      - alert: DaswatchSilentStream
        expr: |
          max by (job, stream) (daswatch_last_frame_age_seconds) > 120
          unless
          max by (job, stream) (daswatch_backlog_frames) > 0
        labels: { severity: critical }
        annotations:
          summary: "Stream {{ $labels.stream }} has had no frame for {{ $value | humanizeDuration }}."

      - alert: DaswatchFallingBehind
        expr: |
          max by (job, stream) (
            rate(daswatch_frame_latency_seconds_sum[150s]) / rate(daswatch_frame_latency_seconds_count[150s])
          ) > 5
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "Frames of stream {{ $labels.stream }} wait {{ $value | humanizeDuration }} for their results."

      - alert: DaswatchStalled
        expr: |
          max by (job, stream) (daswatch_backlog_frames) > 0
          and
          max by (job, stream) (rate(daswatch_frame_latency_seconds_count[150s])) == 0
        for: 90s
        labels: { severity: critical }
        annotations:
          summary: "Stream {{ $labels.stream }} has {{ $value }} frames waiting, and none is being processed."

      # `for` outlasts the window, so that a single refusal passes.
      - alert: DaswatchFramesRefused
        expr: max by (job, stream) (rate(daswatch_frames_refused_total[150s])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "The backlog of stream {{ $labels.stream }} is full, so its frames are refused."

      # increase() would miss a loss before a new stream's first scrape, and one that falls between
      # the last scrape of an API process and the first of its replacement.
      - alert: DaswatchDataLoss
        expr: |
          (
            max by (job, stream) (daswatch_samples_lost_total) > 0
            and
            time() - max by (job, stream) (daswatch_stream_start_time_seconds) < 600
          )
          or
          max by (job, stream) (daswatch_samples_lost_total)
            - min by (job, stream) (min_over_time(daswatch_samples_lost_total[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: 'Stream {{ $labels.stream }} has lost {{ $value | printf "%.0f" }} samples in 10 minutes.'

      - alert: DaswatchMalformedFrames
        expr: |
          (
            max by (job, stream) (daswatch_dead_letters_total) > 0
            and
            time() - max by (job, stream) (daswatch_stream_start_time_seconds) < 600
          )
          or
          max by (job, stream) (daswatch_dead_letters_total)
            - min by (job, stream) (min_over_time(daswatch_dead_letters_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Stream {{ $labels.stream }} has malformed frames: its dead letters give the reason."

      - alert: DaswatchStreamError
        expr: max by (job, stream) (daswatch_stream_error) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: >-
            Stream {{ $labels.stream }} or its model cannot run:
            {{ with printf "daswatch_stream_error_info{job=%q, stream=%q}" $labels.job $labels.stream | query -}}
            {{ first . | label "reason" }}{{ else }}its state gives the reason{{ end }}.

      # Up to 2 minutes of lag is normal, since the archive is written in pieces.
      - alert: DaswatchHistoryFailing
        expr: |
          max by (job, stream) (daswatch_history_failing) > 0
          or
          max by (job, stream) (daswatch_history_lag_seconds) > 600
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The history of stream {{ $labels.stream }} is not being written: its state gives the reason."

      - alert: DaswatchHistoryLost
        expr: |
          max by (job, stream, what) (daswatch_history_lost_total)
            - min by (job, stream, what) (min_over_time(daswatch_history_lost_total[10m])) > 0
          or
          (
            max by (job, stream, what) (daswatch_history_lost_total) > 0
            and on (job, stream)
            time() - max by (job, stream) (daswatch_stream_start_time_seconds) < 600
          )
        labels: { severity: warning }
        annotations:
          summary: "History could not keep some {{ $labels.what }} of stream {{ $labels.stream }}."

  - name: daswatch-service
    rules:
      - alert: DaswatchNoWorker
        expr: max by (job) (daswatch_workers) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No worker is alive, so no frame is processed.

      - alert: DaswatchBrokerDown
        expr: min by (job) (daswatch_broker_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An API process cannot reach the broker, so it refuses frames.

      - alert: DaswatchBrokerRefusesWrites
        expr: min by (job) (daswatch_broker_writable) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The broker answers but takes no frames. It is full, a replica, or short of replicas.

      - alert: DaswatchBrokerDisk
        expr: min by (job) (daswatch_broker_disk_free_bytes) < 2^30
        labels: { severity: critical }
        annotations:
          summary: "The embedded broker's disk has {{ $value | humanize1024 }}B free. When it is full, frames are refused."

      # From 0.8 the workers drop retained samples, so a healthy broker may sit just under that.
      - alert: DaswatchBrokerMemory
        expr: max by (job) (daswatch_broker_memory_ratio) > 0.85
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The broker uses {{ $value | humanizePercentage }} of its memory limit."

      - alert: DaswatchApiDown
        expr: absent(up{job="daswatch"} == 1)
        for: 1m
        labels: { severity: critical, job: daswatch }
        annotations:
          summary: No API process can be scraped, so the other alerts are blind.
