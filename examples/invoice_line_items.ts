// deno run -A mod.ts ingest --from fixtures/invoices --table lake/line_items --pipeline examples/invoice_line_items.ts
import type { Pipeline } from "../mod.ts";
import type { Invoice } from "./invoice.ts";

/** One row for each line item. Invoice numbers repeat, so there is no key: rows are appended. */
const pipeline: Pipeline<Invoice> = {
  format: "json",
  schema: {
    InvoiceNumber: "string",
    CreatedTime: "long",
    StoreID: "string",
    PosID: "string",
    CustomerType: "string",
    PaymentMethod: "string",
    DeliveryType: "string",
    City: "string",
    State: "string",
    PinCode: "string",
    ItemCode: "string",
    ItemDescription: "string",
    ItemPrice: "double",
    ItemQty: "long",
    TotalValue: "double",
  },
  transform: (invoice) =>
    invoice.InvoiceLineItems.map((item) => ({
      InvoiceNumber: invoice.InvoiceNumber,
      CreatedTime: invoice.CreatedTime,
      StoreID: invoice.StoreID,
      PosID: invoice.PosID,
      CustomerType: invoice.CustomerType,
      PaymentMethod: invoice.PaymentMethod,
      DeliveryType: invoice.DeliveryType,
      City: invoice.DeliveryAddress?.City,
      State: invoice.DeliveryAddress?.State,
      PinCode: invoice.DeliveryAddress?.PinCode,
      ItemCode: item.ItemCode,
      ItemDescription: item.ItemDescription,
      ItemPrice: item.ItemPrice,
      ItemQty: item.ItemQty,
      TotalValue: item.TotalValue,
    })),
};

export default pipeline;
