name: hansen
