"""The experiments of Ghassemi et al. (2022), as the tables and plots of docs/paper.md."""
