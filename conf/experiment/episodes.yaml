# @package _global_
# Shock decompositions of named episodes, for the fiscal model on US data or for yours
defaults:
  - override /model: fiscal
  - override /data: aligishiev2020

study: episodes
paper:
  when: {model.name: fiscal, model.file: null}
  set:
    published: aligishiev2020
    data.window: "1948Q2:2019Q1"
    sampler.draws: ${scale.large.draws}
    sampler.burn_in: ${scale.large.burn_in}
    sampler.most_climbs: ${scale.starts}
    report.variables: [y]
    episodes.periods:
      1964 tax cut: "1964Q2:1966Q1"
      Volcker: "1979Q3:1987Q3"
      financial crisis: "2006Q4:2009Q3"
      late expansion: "2016Q2:2019Q1"
    episodes.groups:
      Technology: e_a
      Price mark-up: e_p
      Wage mark-up: e_w
      Labour tax: e_tau
      Government spending: e_g
      Private investment: e_i
      Government investment: e_ig
      Policy rate: e_r
      5-year bonds: e_wf
      20-year bonds: e_wb
      Corporate bonds: e_wl
      Preferences: e_pref
