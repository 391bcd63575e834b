/** An invoice as the tills send it, as far as the two invoice examples read it. */
export interface Invoice {
  InvoiceNumber: string;
  /** Milliseconds since 1970. */
  CreatedTime: number;
  StoreID: string;
  PosID: string;
  CustomerType: string;
  CustomerCardNo: string;
  TotalAmount: number;
  PaymentMethod: string;
  DeliveryType: string;
  /** Absent for a take-away. */
  DeliveryAddress?: { City: string; State: string; PinCode: string } | null;
  InvoiceLineItems: {
    ItemCode: string;
    ItemDescription: string;
    ItemPrice: number;
    ItemQty: number;
    TotalValue: number;
  }[];
}
