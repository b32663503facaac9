CREATE SCHEMA catalog;

CREATE TABLE catalog."Tenant" (
  -- An id becomes a source's name, and the source 'default' is the catalog.
  "id" TEXT PRIMARY KEY CHECK ("id" NOT IN ('', 'default')),
  "schema" TEXT NOT NULL UNIQUE
);

CREATE FUNCTION catalog.name_the_schema() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW."storedIn" = TG_TABLE_SCHEMA;
  RETURN NEW;
END
$$;

-- A decoy, such as a migration that once ran without a schema leaves behind. Unguarded raw SQL would find it.
CREATE TABLE public."Note" ("id" SERIAL PRIMARY KEY, "text" TEXT NOT NULL, "storedIn" TEXT NOT NULL DEFAULT 'public');
INSERT INTO public."Note" ("text") VALUES ('decoy');
