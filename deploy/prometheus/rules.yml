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
      # `auto` is meant to use all of its budget.
      - alert: DiskwattBudgetSpent
        expr: >
          (diskwatt_budget_used >= diskwatt_budget_limit > 0)
          and on (instance, id) diskwatt_control_enabled{policy!="auto"} == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has spent its {{ $labels.kind }} budget"
      - alert: DiskwattErrorAfterWake
        expr: diskwatt_quarantined == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} failed a request after a wake"
      - alert: DiskwattDiskNeverRests
        expr: >
          (increase(diskwatt_rests_total[1d]) == 0)
          and (diskwatt_rests_total offset 1d)
          and on (instance, id) diskwatt_control_enabled == 1
          unless on (instance, id) diskwatt_power_state{state="standby"} == 1
        for: 1h
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has not rested for a day; see `diskwatt wakes`"
      - alert: DiskwattEventsLost
        expr: increase(diskwatt_events_lost_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "diskwatt on {{ $labels.instance }} lost block events, so its Joules are coarser"
