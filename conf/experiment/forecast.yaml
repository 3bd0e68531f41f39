# @package _global_
# Means and fan charts from any model, or from an_schorfheide on the embedded US data
study: forecast
paper:
  when: {model.name: an_schorfheide, model.file: null, data.name: file, data.file: null}
  set: {data: us_macro, data.window: "1984Q1:", data.measurement_error_share: 0.1}
