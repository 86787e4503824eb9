# Accounts, clustered by whom they pay and when.

name: payments

input:
  topics: [payments]
  fields: {actor: payer, target: payee, type: null, time: booked_at}

window:
  delta: 1h

model:
  network: true
  directed: true
