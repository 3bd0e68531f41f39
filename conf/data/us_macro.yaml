# Output growth, inflation and the interest rate, 1959Q2-2009Q3, from the table that statsmodels ships.
name: us_macro
