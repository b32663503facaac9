CREATE TABLE "Tenant" (
  -- An id becomes a source's name, and the source 'default' is this database.
  "id" TEXT PRIMARY KEY CHECK ("id" NOT IN ('', 'default')),
  "url" TEXT NOT NULL,
  "apiKeyHash" TEXT NOT NULL UNIQUE
);
