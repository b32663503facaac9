-- PostgreSQL allows no primary key on a table that is partitioned by an expression, so the bucket is a column.
CREATE TABLE "Order" (
  "id" TEXT NOT NULL,
  "userId" INTEGER NOT NULL,
  "bucket" INTEGER NOT NULL CONSTRAINT right_bucket CHECK ("bucket" = "userId" / 10 % 100),
  "totalCents" INTEGER NOT NULL,
  PRIMARY KEY ("bucket", "id")
) PARTITION BY LIST ("bucket");

DO $$
BEGIN
  FOR bucket IN 0..99 LOOP
    EXECUTE format('CREATE TABLE %I PARTITION OF "Order" FOR VALUES IN (%s)', to_char(bucket, '"order_"FM00'), bucket);
  END LOOP;
END
$$;
