# For `promtool test rules`. Each alert has a disk that should raise it and one that should not.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'diskwatt_energy_joules_total{job="j",instance="a",id="1",state="idle"}', values: 0+240x10 }
      - { series: 'diskwatt_energy_joules_total{job="j",instance="a",id="1",state="seek"}', values: 0+60x10 }
      - { series: 'diskwatt_energy_joules_total{job="j",instance="b",id="2",state="idle"}', values: 0+120x10 }
      - { series: 'diskwatt_shadow_energy_joules_total{job="j",instance="a",id="1",policy="never"}', values: 0+480x10 }
    promql_expr_test:
      - expr: round(job:diskwatt_watts:rate5m)
        eval_time: 10m
        exp_samples: [{ labels: '{job="j"}', value: 7 }]
      - expr: round(job:diskwatt_saved_watts:rate5m)
        eval_time: 10m
        exp_samples: [{ labels: '{job="j"}', value: 3 }]

  - interval: 5m
    input_series:
      - { series: 'diskwatt_problem{instance="a",device="sda",problem="budget_spent"}', values: 1x320 }
      - { series: 'diskwatt_problem{instance="a",device="sdb",problem="budget_spent"}', values: 0x320 }
      - { series: 'diskwatt_problem{instance="a",device="sda",problem="quarantined"}', values: 1x320 }
      - { series: 'diskwatt_problem{instance="a",device="sdb",problem="quarantined"}', values: 0x320 }
      - { series: 'diskwatt_problem{instance="a",device="sda",problem="never_sleeps"}', values: 1x320 }
      - { series: 'diskwatt_problem{instance="a",device="sdb",problem="never_sleeps"}', values: 0x320 }
      - { series: 'diskwatt_problem{instance="a",device="sda",problem="stopped_sleeping"}', values: 1x320 }
      - { series: 'diskwatt_problem{instance="a",device="sdb",problem="stopped_sleeping"}', values: 0x320 }
      - { series: 'diskwatt_problem{instance="a",device="sda",problem="ignores_standby"}', values: 1x320 }
      - { series: 'diskwatt_problem{instance="a",device="sdb",problem="ignores_standby"}', values: 0x320 }
      - { series: 'diskwatt_events_lost_total{instance="a"}', values: 0+1x320 }
      - { series: 'diskwatt_events_lost_total{instance="b"}', values: 9x320 }
    alert_rule_test:
      - alertname: DiskwattBudgetSpent
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, kind: spin_down, instance: a, device: sda, problem: budget_spent }
            exp_annotations: { summary: sda on a has spent its spin_down budget }
      - alertname: DiskwattErrorAfterWake
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, device: sda, problem: quarantined }
            exp_annotations: { summary: sda on a failed a request after a wake }
      - alertname: DiskwattDiskNeverRests
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: sda, problem: never_sleeps }
            exp_annotations: { summary: sda on a has not slept for a day; see `diskwatt wakes` }
      - alertname: DiskwattDiskStoppedSleeping
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, device: sda, problem: stopped_sleeping }
            exp_annotations: { summary: sda on a no longer sleeps as it did; see `diskwatt wakes` }
      - alertname: DiskwattStandbyIgnored
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, device: sda, problem: ignores_standby }
            exp_annotations: { summary: sda on a ignores the command to stop }
      - alertname: DiskwattEventsLost
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "diskwatt on a lost block events, so its Joules are coarser" }
