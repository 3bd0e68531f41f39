name: smets_wouters
