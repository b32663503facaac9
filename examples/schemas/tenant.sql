CREATE TABLE "Note" ("id" SERIAL PRIMARY KEY, "text" TEXT NOT NULL);
CREATE TABLE audit (text TEXT NOT NULL);

-- It names no schema, so the search path decides where its rows go.
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO audit VALUES (NEW.text);
  RETURN NEW;
END
$$;
CREATE TRIGGER audit AFTER INSERT ON "Note" FOR EACH ROW EXECUTE FUNCTION audit();
