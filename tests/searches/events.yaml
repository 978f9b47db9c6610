# The tables that sgnl-inspiral fills, for its --event-config. Times are in nanoseconds, and _filter_id is the template's id.
process:
  relationships: []
  columns:
    - {name: program, type: TEXT}
    - {name: ifos, type: TEXT}
    - {name: node, type: TEXT}
    - {name: username, type: TEXT}
    - {name: unix_procid, type: INTEGER}
    - {name: is_online, type: INTEGER}
    - {name: start_time, type: INTEGER}
    - {name: end_time, type: INTEGER}
process_params:
  relationships: []
  columns:
    - {name: program, type: TEXT}
    - {name: param, type: TEXT}
    - {name: value, type: TEXT}
segment:
  relationships: []
  columns:
    - {name: ifo, type: TEXT}
    - {name: name, type: TEXT}
    - {name: start_time, type: INTEGER}
    - {name: end_time, type: INTEGER}
simulation:
  relationships: []
  columns:
    - {name: _simulation_id, type: INTEGER, constraints: PRIMARY KEY}
    - {name: geocent_end_time, type: INTEGER}
filter:
  relationships: []
  columns:
    - {name: _filter_id, type: INTEGER, constraints: PRIMARY KEY}
    - {name: bank_id, type: INTEGER}
    - {name: subbank_id, type: INTEGER}
    - {name: mass1, type: REAL}
    - {name: mass2, type: REAL}
    - {name: spin1x, type: REAL}
    - {name: spin1y, type: REAL}
    - {name: spin1z, type: REAL}
    - {name: spin2x, type: REAL}
    - {name: spin2y, type: REAL}
    - {name: spin2z, type: REAL}
    - {name: template_duration, type: INTEGER}
    - {name: end_time_delta, type: INTEGER}
trigger:
  relationships: [{filter: _filter_id}]
  columns:
    - {name: __trigger_id, type: INTEGER, constraints: PRIMARY KEY}
    - {name: _filter_id, type: INTEGER}
    - {name: ifo, type: TEXT}
    - {name: time, type: INTEGER}
    - {name: snr, type: REAL}
    - {name: phase, type: REAL}
    - {name: chisq, type: REAL}
    - {name: chisq_weighted_snr, type: REAL}
    - {name: epoch_start, type: INTEGER}
    - {name: epoch_end, type: INTEGER}
event:
  relationships: [{simulation: _simulation_id}]
  columns:
    - {name: __event_id, type: INTEGER, constraints: PRIMARY KEY}
    - {name: _simulation_id, type: INTEGER}
    - {name: time, type: INTEGER}
    - {name: network_snr, type: REAL}
    - {name: network_chisq_weighted_snr, type: REAL}
    - {name: likelihood, type: REAL}
    - {name: far, type: REAL}
trigger_map:
  relationships: []
  columns:
    - {name: __event_id, type: INTEGER}
    - {name: __trigger_id, type: INTEGER}
