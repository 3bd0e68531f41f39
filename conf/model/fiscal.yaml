name: fiscal
