"""Which tables, figures and verdicts follow from the stages' work?"""
