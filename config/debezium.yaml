# The rows of a table, as Debezium's change events. Name your own table's columns.
# If the converter writes schemas too, every path starts with `payload.`.
input:
  topics: [shop.public.actions]
  where: {op: [c, r]}  # inserts and the snapshot; updates, deletes and tombstones are filtered
  fields:
    actor: after.customer_id
    type: after.action
    time: after.created_at
