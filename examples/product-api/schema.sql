CREATE TABLE products (
  "id" SERIAL PRIMARY KEY,
  "sku" TEXT NOT NULL UNIQUE,
  "name" TEXT NOT NULL,
  "priceCents" INTEGER NOT NULL CHECK ("priceCents" >= 0)
);

-- A real application would use the table. This view, which accepts writes too, adds the server that answers.
CREATE VIEW "Product" AS SELECT *, current_setting('cluster_name') AS "servedBy" FROM products;
