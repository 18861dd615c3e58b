// Stays alive, and never serves.
setInterval(() => {}, 1000);
