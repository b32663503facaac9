CREATE TYPE "Size" AS ENUM ('SMALL', 'LARGE', 'middle, {size}');
CREATE TABLE items (
  id INT PRIMARY KEY, count INT, big BIGINT, ratio DOUBLE PRECISION, price DECIMAL(30, 2), exact DECIMAL(65, 30),
  "item name" TEXT COLLATE "und-x-icu", code TEXT COLLATE "C" NOT NULL, size "Size", "isOpen" BOOLEAN,
  at TIMESTAMP(3), bytes BYTEA, extra JSONB
);
CREATE TABLE "Tag" (label TEXT, "itemId" INT REFERENCES items, PRIMARY KEY (label, "itemId"));
CREATE VIEW "Code" AS SELECT CONCAT(id) AS code FROM items;
CREATE TABLE "Person" (id INT PRIMARY KEY, "countryId" INT NOT NULL);
CREATE TABLE "Mail" (id INT PRIMARY KEY, "fromId" INT NOT NULL, "toId" INT NOT NULL);
CREATE TABLE "Country" (id INT PRIMARY KEY);
INSERT INTO "Country" VALUES (0), (1);
CREATE TABLE "Account" (email VARCHAR(191) PRIMARY KEY);
