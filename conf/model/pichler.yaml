name: pichler
