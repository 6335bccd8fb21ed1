"""The compiled parts of the paper's methods: A*-MOD, SUB-ICG and the native BIP solver."""
