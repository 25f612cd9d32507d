groups:
  - name: diskwatt-power
    rules:
      - record: disk:diskwatt_watts:rate5m
        expr: sum without (state) (rate(diskwatt_energy_joules_total[5m]))
      - record: instance:diskwatt_watts:rate5m
        expr: sum without (device, id) (disk:diskwatt_watts:rate5m)
      - record: job:diskwatt_watts:rate5m
        expr: sum by (job) (instance:diskwatt_watts:rate5m)
      - record: instance:diskwatt_saved_watts:rate5m
        expr: >
          sum without (device, id) (
            sum without (policy) (rate(diskwatt_shadow_energy_joules_total{policy="never"}[5m]))
            - disk:diskwatt_watts:rate5m
          )
      - record: job:diskwatt_saved_watts:rate5m
        expr: sum by (job) (instance:diskwatt_saved_watts:rate5m)

  - name: diskwatt-alerts
    rules:
      - alert: DiskwattBudgetSpent
        expr: diskwatt_problem{problem="budget_spent"} == 1
        labels:
          severity: warning
          kind: spin_down
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has spent its spin_down budget"
      - alert: DiskwattErrorAfterWake
        expr: diskwatt_problem{problem="quarantined"} == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} failed a request after a wake"
      - alert: DiskwattDiskNeverRests
        expr: diskwatt_problem{problem="never_sleeps"} == 1
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has not slept for a day; see `diskwatt wakes`"
      - alert: DiskwattDiskStoppedSleeping
        expr: diskwatt_problem{problem="stopped_sleeping"} == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} no longer sleeps as it did; see `diskwatt wakes`"
      - alert: DiskwattStandbyIgnored
        expr: diskwatt_problem{problem="ignores_standby"} == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} ignores the command to stop"
      - alert: DiskwattEventsLost
        expr: increase(diskwatt_events_lost_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "diskwatt on {{ $labels.instance }} lost block events, so its Joules are coarser"
