CREATE TABLE "Note" (
  "id" SERIAL PRIMARY KEY,
  "text" TEXT NOT NULL,
  "database" TEXT NOT NULL DEFAULT current_database()
);
